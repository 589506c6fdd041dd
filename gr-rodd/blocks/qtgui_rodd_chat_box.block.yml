id: qtgui_rodd_chat_box
label: RODD Chat Box
category: '[RODD]/Panels'
flags: [python]

parameters:
-   id: title
    label: Title
    dtype: string
    default: Chat
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: received
-   domain: message
    id: refused
    optional: true
-   domain: message
    id: receipts
    optional: true

outputs:
-   domain: message
    id: send
    optional: true

asserts:
- ${ len(title) <= 200 }

templates:
    imports: from gnuradio.rodd.panels import qt as rodd_qt
    make: |-
        rodd_qt.chat_box(${title})
        ${gui_hint() % ('self.' + id + '.widget')}

documentation: |-
    Sends each line typed into it, and shows the packets that arrive with their senders. Connect each port
    to the transceiver's port of the same name.

file_format: 1
