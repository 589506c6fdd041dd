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

value: ${ uri }

asserts:
- ${ frequency == 0 or 70e6 <= frequency <= 6e9 }

templates:
    imports: from rodd_cli.panels import pluto as rodd_pluto
    var_make: |-
        self.${id} = ${id} = rodd_pluto.checked_uri(${uri}, ${frequency})

documentation: |-
    A variable to give to the PlutoSDR Source and Sink as their URI. Left empty, their own URI field makes
    them search for a radio and transmit on whichever answers.

    The flowgraph ends with a clear message, before those blocks are made, unless both the URI and the
    frequency are set and a Pluto answers there. Nothing is contacted while editing.

file_format: 1
