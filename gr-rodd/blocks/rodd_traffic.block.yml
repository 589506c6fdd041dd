id: rodd_traffic
label: RODD Test Traffic
category: '[RODD]'
flags: [python]

parameters:
-   id: radios
    label: Radios
    dtype: int
    default: '4'
-   id: profile
    label: Profile
    dtype: string
    default: bench
-   id: load
    label: Load
    dtype: real
    default: '0.85'

inputs:
-   domain: message
    id: truth
-   domain: message
    id: received
-   domain: message
    id: status

outputs:
-   domain: message
    id: send
    multiplicity: ${ radios }
-   domain: message
    id: score
    optional: true

asserts:
- ${ 2 <= radios <= 128 }
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd', 'wide') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }
- ${ 0.001 <= load <= 0.85 }

templates:
    imports: from gnuradio import rodd
    make: |-
        rodd.traffic(${radios}, profile=${profile}, load=${load})
    callbacks:
    - set_load(${load})

documentation: |-
    Keeps the transceivers on a RODD Channel sending text packets, and counts who heard whom as `rodd
    loopback` does.

    Profile: bench, dense, crowd, wide, or fields such as bits=8,slots=200,duty=0.1. The same on every radio.

    Load: the share of each radio's frames to fill, up to 0.85.

    truth: from the channel.
    received, status: connect both ports of every transceiver, or a flowgraph with a duration will not end.
    send0, send1, ...: to the transceivers, in the order of the channel's ports.
    score: a PDU twice a second, with expected, delivered and wrong, and the table as text.

file_format: 1
