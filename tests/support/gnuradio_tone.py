"""A flowgraph for GNU Radio's own Python: a tone from one Pluto to another, saved to a file.

The blocks are set up as GNU Radio Companion sets up its PlutoSDR Sink and PlutoSDR Source.
"""

import sys
import time

import numpy as np
from gnuradio import analog, blocks, gr, iio

RATE_HZ, CENTRE_HZ, TONE_HZ, BUFFER_SAMPLES = 2_000_000, 915_000_000, 250_000, 32768
PATIENCE_S = 100.0

sink_uri, source_uri, path = sys.argv[1:]
graph = gr.top_block()
sink = iio.fmcomms2_sink_fc32(sink_uri, [True, True], BUFFER_SAMPLES, False)
sink.set_len_tag_key("")
sink.set_bandwidth(20_000_000)
sink.set_frequency(CENTRE_HZ)
sink.set_samplerate(RATE_HZ)
sink.set_attenuation(0, 10.0)
sink.set_filter_params("Auto", "", 0, 0)
source = iio.fmcomms2_source_fc32(source_uri, [True, True], BUFFER_SAMPLES)
source.set_len_tag_key("packet_len")
source.set_frequency(CENTRE_HZ)
source.set_samplerate(RATE_HZ)
source.set_gain_mode(0, "manual")
source.set_gain(0, 50)
source.set_quadrature(True)
source.set_rfdc(True)
source.set_bbdc(True)
source.set_filter_params("Auto", "", 0, 0)
tone = analog.sig_source_c(RATE_HZ, analog.GR_COS_WAVE, TONE_HZ, 0.5)
vectors = blocks.stream_to_vector(gr.sizeof_gr_complex, BUFFER_SAMPLES)
latest = blocks.probe_signal_vc(BUFFER_SAMPLES)
graph.connect(tone, sink)
graph.connect(source, vectors, latest)

graph.start()
time.sleep(2.5)  # the source begins to poll the overflow register after a second or two
deadline_s = time.monotonic() + PATIENCE_S
while time.monotonic() < deadline_s:  # a busy machine leaves gaps, so wait for a whole block
    time.sleep(0.05)
    samples = np.array(latest.level(), np.complex64)
    if np.abs(samples).min() > 0.7 * np.abs(samples).max() > 0.0:
        break
graph.stop()
graph.wait()
samples.tofile(path)
