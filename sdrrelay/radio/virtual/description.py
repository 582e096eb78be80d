"""The XML from which a client learns a virtual Pluto's devices, channels and attributes."""

from collections.abc import Iterable, Mapping
from xml.etree import ElementTree

from sdrrelay.radio.virtual.protocol import Target

PHY, XADC, DAC, ADC, TDD = (f"iio:device{number}" for number in range(5))

_DEVICE_NAMES = {
    PHY: "ad9361-phy",
    XADC: "xadc",
    DAC: "cf-ad9361-dds-core-lpc",
    ADC: "cf-ad9361-lpc",
    TDD: "iio-axi-tdd-0",
}
_CHANNEL_NAMES = {
    (PHY, "altvoltage0"): "RX_LO",
    (PHY, "altvoltage1"): "TX_LO",
    (XADC, "voltage0"): "vccint",
    (XADC, "voltage1"): "vccaux",
    **{(DAC, f"altvoltage{n}"): f"TX1_{'IQ'[n // 2]}_F{n % 2 + 1}" for n in range(4)},
}
_SAMPLE_FORMATS = {ADC: "le:S12/16>>0", DAC: "le:S16/16>>0"}
# All channels of one type share these attributes, so their file names have no channel number.
_SHARED_PREFIXES = (
    "sampling_frequency",
    "rf_bandwidth",
    "filter_fir_en",
    "quadrature_tracking_en",
    "rf_dc_offset_tracking_en",
    "bb_dc_offset_tracking_en",
    "gain_control_mode_available",
    "rf_port_select_available",
)

# Each element's children and attributes; without a DTD, libiio prints validity errors.
_ELEMENTS = {
    "context": ("(context-attribute | device)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel | attribute | debug-attribute)*", "id name"),
    "channel": ("(scan-element | attribute)*", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name filename"),
    "debug-attribute": ("EMPTY", "name"),
}


def describe(targets: Iterable[Target], context: Mapping[str, str], description: str) -> bytes:
    add = ElementTree.SubElement
    root = ElementTree.Element("context", name="network", description=description)
    for name, value in context.items():
        add(root, "context-attribute", name=name, value=value)
    devices: dict[str, ElementTree.Element] = {}
    channels: dict[tuple[str, ...], ElementTree.Element] = {}
    for target in sorted(targets, key=lambda target: target.device):
        device, group, channel, name = target
        if device not in devices:
            devices[device] = add(root, "device", id=device, name=_DEVICE_NAMES[device])
        if not channel:
            add(devices[device], "debug-attribute" if group else "attribute", name=name)
            continue
        if (device, group, channel) not in channels:
            element = add(devices[device], "channel", id=channel, type=group.lower())
            channels[device, group, channel] = element
            if (device, channel) in _CHANNEL_NAMES:
                element.set("name", _CHANNEL_NAMES[device, channel])
            elif device in _SAMPLE_FORMATS:
                add(element, "scan-element", index=channel[-1], format=_SAMPLE_FORMATS[device])
        add(channels[device, group, channel], "attribute", name=name, filename=_filename(target))
    rules = "".join(
        f"<!ELEMENT {tag} {children}>"
        + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in keys.split())
        for tag, (children, keys) in _ELEMENTS.items()
    )
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'
    return head.encode() + bytes(ElementTree.tostring(root))


def _filename(target: Target) -> str:
    """A channel attribute's file in the radio's sysfs, by which GNU Radio looks it up.

    >>> _filename(Target(PHY, "OUTPUT", "altvoltage1", "frequency"))
    'out_altvoltage1_TX_LO_frequency'
    >>> _filename(Target(PHY, "OUTPUT", "voltage0", "rf_bandwidth"))
    'out_voltage_rf_bandwidth'
    """
    device, group, channel, name = target
    if (device, channel) in _CHANNEL_NAMES:
        channel += f"_{_CHANNEL_NAMES[device, channel]}"
    elif name.startswith(_SHARED_PREFIXES):
        channel = channel.rstrip("0123456789")
    return f"{'in' if group == 'INPUT' else 'out'}_{channel}_{name}"
