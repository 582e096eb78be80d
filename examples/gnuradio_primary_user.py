"""A GNU Radio flowgraph that plays a primary user: noise from a Pluto, until Ctrl-C.

Run it with the Python that has GNU Radio, on a virtual Pluto or in a band that you may use.

    sdrrelay emulate examples/gnuradio_primary_user.yaml --port 30431 --write bench.yaml
    sdrrelay run bench.yaml --set "primary_users=[]"
    /usr/bin/python3 examples/gnuradio_primary_user.py ip:127.0.0.1:30434 915e6

The emulator gives the scenario's primary user a virtual Pluto, on the port after the nodes' ports.
The run is given no primary users, so it leaves that radio free for this flowgraph.
"""

import argparse
import signal

from gnuradio import analog, gr, iio

BUFFER_SAMPLES = 32768
NOISE_RMS = 0.35  # 9 dB under full scale, like a node's bursts
MUTED_DB = 89.75


class PrimaryUser(gr.top_block):
    def __init__(self, uri: str, frequency_hz: int, rate_hz: int, attenuation_db: float) -> None:
        super().__init__("Primary user")
        self.noise = analog.noise_source_c(analog.GR_GAUSSIAN, NOISE_RMS)
        # The radio repeats a cyclic buffer by itself, so a busy host leaves no gaps in the signal.
        self.pluto = iio.fmcomms2_sink_fc32(uri, [True, True], BUFFER_SAMPLES, True)
        self.pluto.set_len_tag_key("")
        self.pluto.set_bandwidth(rate_hz)
        self.pluto.set_frequency(frequency_hz)
        self.pluto.set_samplerate(rate_hz)
        self.pluto.set_attenuation(0, attenuation_db)
        self.pluto.set_filter_params("Auto", "", 0, 0)
        self.connect(self.noise, self.pluto)


def main() -> None:
    parser = argparse.ArgumentParser(description="Play a primary user on a Pluto until Ctrl-C.")
    parser.add_argument("uri", help="the Pluto's libiio address")
    parser.add_argument("frequency_hz", type=float)
    parser.add_argument("--sample-rate-hz", type=float, default=2e6)
    parser.add_argument("--attenuation-db", type=float, default=30.0)
    given = parser.parse_args()
    if not given.uri:
        parser.error("name the Pluto's address, such as ip:127.0.0.1:30434")

    stops = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, stops)  # GNU Radio's threads inherit this mask
    user = PrimaryUser(
        given.uri, round(given.frequency_hz), round(given.sample_rate_hz), given.attenuation_db
    )
    user.start()
    print("The primary user is on. Ctrl-C turns it off.", flush=True)
    signal.sigwait(stops)
    user.pluto.set_attenuation(0, MUTED_DB)  # or the carrier would keep leaking after the exit
    user.stop()
    user.wait()


if __name__ == "__main__":
    main()
