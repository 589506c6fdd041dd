id: qtgui_rodd_decoder_view
label: RODD Decoder View
category: '[RODD]/Panels'
flags: [python]

parameters:
-   id: title
    label: Title
    dtype: string
    default: Decoder
-   id: profile
    label: Profile
    dtype: string
    default: bench
-   id: codebook
    label: Own Codebook
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if codebook is None else 'none' }
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: slots

asserts:
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }
- ${ codebook is None or callable(codebook) }

templates:
    imports: from gnuradio.rodd.panels import qt as rodd_qt
    make: |-
        rodd_qt.decoder_view(${title}, ${profile}, ${codebook})
        ${gui_hint() % ('self.' + id + '.widget')}

documentation: |-
    Shows one frame a second: the received slots with the erased ones shaded, each neighbour's decoded
    codeword, the residual, and the confidences after each round of belief propagation.

    It decodes that frame again for itself, always by belief propagation, and never makes the radio wait.

    Profile, Own Codebook: those of the radio.

    slots: from an Erasure Receiver, or from a transceiver whose Access is rodd.

file_format: 1
