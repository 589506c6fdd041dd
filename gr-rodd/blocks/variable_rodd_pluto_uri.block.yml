id: variable_rodd_pluto_uri
label: RODD Checked Pluto URI
category: '[RODD]'
flags: [show_id, python]

parameters:
-   id: uri
    label: URI
    dtype: string
    default: ''
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '0'
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: '1e6'
    hide: part
-   id: tx_gain
    label: Transmit Gain (dB)
    dtype: real
    default: '-30'
    hide: part
-   id: rx_gain
    label: Receive Gain (dB)
    dtype: real
    default: '40'
    hide: part
-   id: transmits
    label: Transmits
    dtype: enum
    default: None
    options: [None, 'True', 'False']
    option_labels: [If the transmit gain is raised, 'Yes', 'No']
    hide: part

value: ${ uri }

asserts:
- ${ frequency == 0 or 70e6 <= frequency <= 6e9 }

templates:
    imports: from gnuradio.rodd.panels import pluto as rodd_pluto
    var_make: |-
        self.${id} = ${id} = rodd_pluto.checked_uri(${uri}, ${frequency}, ${sample_rate}, ${tx_gain}, ${rx_gain}, ${transmits})
    callbacks:
    - rodd_pluto.retune(self.${id}, ${frequency})
    - rodd_pluto.set_rate(self.${id}, ${sample_rate})

documentation: |-
    A variable to give to the PlutoSDR Source and Sink as their URI. Left empty, their own URI field makes
    them search for a radio and transmit on whichever answers.

    The flowgraph ends with a clear message, before those blocks are made, unless both the URI and the
    frequency are set and a Pluto there takes these settings; those blocks only log a refusal, and go on.
    Give it the same values as them. Nothing is contacted while editing.

    It stops the calibration tones that those blocks would cause. A radio that transmits sends one at the
    start, on this frequency, and one after each retune of over 100 MHz. While the frequency is out of the
    radio's range, nothing is sent.

    With Transmits at Yes, the first tone comes before the Pluto blocks are made. By default it comes once a
    Pluto Sink, wherever it sits, has raised the transmit gain. With No, there is none.

    At the end the radio is silenced. If it was lost, the flowgraph says so and exits with 1.

file_format: 1
