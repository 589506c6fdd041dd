id: rodd_crowd_source
label: RODD Crowd Source
category: '[RODD]'
flags: [python]

parameters:
-   id: path
    label: Rendering
    dtype: file_open
    default: ''
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 1e6
-   id: carrier
    label: Carrier (Hz)
    dtype: real
    default: 915e6

outputs:
-   domain: stream
    label: tx
    dtype: complex

asserts:
- ${ 250e3 <= sample_rate <= 20e6 }
- ${ 1e6 <= carrier <= 6e9 }

templates:
    imports: from gnuradio.rodd.panels import crowd as rodd_crowd
    make: rodd_crowd.crowd_source(${path}, ${sample_rate}, ${carrier})

documentation: |-
    Plays a virtual crowd once, at the level at which `rodd play` does, and then ends the flowgraph.

    Rendering: a SigMF file that `rodd measure --virtual` has made, with its .crowd folder beside it.

    Sample Rate, Carrier: give them the radio's own variables. The flowgraph does not start unless the crowd
    was rendered for these.

file_format: 1
