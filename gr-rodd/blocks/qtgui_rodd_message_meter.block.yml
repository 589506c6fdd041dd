id: qtgui_rodd_message_meter
label: RODD Message Meter
category: '[RODD]/Panels'
flags: [python]

parameters:
-   id: title
    label: Title
    dtype: string
    default: Test messages
-   id: profile
    label: Profile
    dtype: string
    default: bench
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: superframes
-   domain: message
    id: status

asserts:
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }

templates:
    imports: from gnuradio.rodd.panels import qt as rodd_qt
    make: |-
        rodd_qt.message_meter(${title}, ${profile})
        ${gui_hint() % ('self.' + id + '.widget')}

documentation: |-
    Shows the radio's state and warnings, and for each neighbour the share of the last two seconds' frames
    whose message came out right. The neighbours' Frame Sources must have Test Messages set to Yes: any other
    message counts as wrong.

    Profile: that of the radio.

    status: from the Erasure Receiver.
    superframes: from its BP Decoder.

file_format: 1
