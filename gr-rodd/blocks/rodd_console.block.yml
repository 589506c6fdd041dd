id: rodd_console
label: RODD Console
category: '[RODD]/Panels'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: int
    default: '1'
-   id: kiss_port
    label: KISS Port
    dtype: int
    default: '0'
-   id: kiss_pty
    label: KISS Serial Port
    dtype: string
    default: ''
    hide: part

inputs:
-   domain: message
    id: received
-   domain: message
    id: status
-   domain: message
    id: receipts
    optional: true

outputs:
-   domain: message
    id: send
    optional: true

asserts:
- ${ 0 <= address <= 65534 }
- ${ 0 <= kiss_port <= 65535 }

templates:
    imports: from gnuradio.rodd.panels import console as rodd_console
    make: |-
        rodd_console.console(${address} or None, ${kiss_port} or None, ${kiss_pty} or None)

documentation: |-
    What `rodd node` shows, for a flowgraph without a window: lines on stdin are sent, packets are printed
    with their senders, and a terminal gets a live table. Use one in a flowgraph, and connect each port to
    the transceiver's port of the same name.

    Address: the transceiver's, or 0 if it only listens.

    KISS Port: serve KISS over TCP on this port of 127.0.0.1, or 0 for none.

    KISS Serial Port: a path, such as /tmp/rodd, to make into a serial port that speaks KISS.

file_format: 1
