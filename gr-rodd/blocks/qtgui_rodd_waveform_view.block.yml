id: qtgui_rodd_waveform_view
label: RODD Waveform View
category: '[RODD]/Panels'
flags: [python]

parameters:
-   id: title
    label: Title
    dtype: string
    default: Waveforms
-   id: profile
    label: Profile
    dtype: string
    default: bench
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: stream
    label: tx
    dtype: complex
-   domain: stream
    label: rx
    dtype: complex
-   domain: message
    id: status
-   domain: message
    id: slots

asserts:
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }

templates:
    imports: from gnuradio.rodd.panels import qt as rodd_qt
    make: |-
        rodd_qt.waveform_view(${title}, ${profile})
        ${gui_hint() % ('self.' + id + '.widget')}

documentation: |-
    Shows a frame as one radio sent it and received it, lined up, with the slots that it erased shaded.

    tx, rx: that radio's two streams.
    slots, status: from its transceiver or Erasure Receiver.

file_format: 1
