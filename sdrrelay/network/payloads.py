"""The payloads of test packets, which are cut from a pool of random bytes.

The source and the coordinator both have the pool, so either can make any packet from its number.
"""

POOL_BYTES = 65_521  # a prime, so that the payloads seldom repeat


def pool_payload(pool: bytes, sequence: int, packet_bytes: int) -> bytes:
    start = sequence * packet_bytes % POOL_BYTES
    payload = pool[start : start + packet_bytes]
    while len(payload) < packet_bytes:
        payload += pool[: packet_bytes - len(payload)]
    return payload
