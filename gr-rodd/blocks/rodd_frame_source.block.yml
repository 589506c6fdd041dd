id: rodd_frame_source
label: RODD Frame Source
category: '[RODD]'
flags: [python]

parameters:
-   id: address
    label: Address
    dtype: int
    default: '1'
-   id: profile
    label: Profile
    dtype: string
    default: bench
-   id: standalone
    label: Standalone
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: test_messages
    label: Test Messages
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: codebook
    label: Own Codebook
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if codebook is None else 'none' }

inputs:
-   domain: message
    id: messages
    optional: true
-   domain: message
    id: plan
    optional: ${ standalone }

outputs:
-   domain: stream
    label: tx
    dtype: complex
-   domain: message
    id: sent
    optional: true
-   domain: message
    id: refused
    optional: true

asserts:
- ${ 1 <= address <= 65534 }
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }
- ${ codebook is None or callable(codebook) }

templates:
    imports: from gnuradio import rodd
    make: |-
        rodd.frame_source(${address}, profile=${profile}, standalone=${standalone}, codebook=${codebook},
            test_messages=${test_messages})

documentation: |-
    Sends one message a frame, as a continuous stream of on-off pulses with full scale 1.0. With nothing to
    send, its frames are silent. The first sample of each frame has a "frame" tag and, unless idle, a
    "message" tag.

    Address: this radio's own, from 1 to 65534.

    Profile: bench, dense, crowd, or fields such as bits=8,slots=200,duty=0.1. The same on every radio.

    Standalone: send on its own clock, with no Erasure Receiver to correct it. Only listeners can follow it.

    Test Messages: fill each frame that has no message with a pseudo-random one, which a RODD Message Meter
    on another radio can check.

    Own Codebook: your subclass of rodd.Codebook, such as mine.MyCodebook from an Import or Python Module
    block; the same on every radio. None is the profile's.

    messages: an integer from 0 to 2**bits - 1, or a vector or PDU of them for consecutive frames.
    plan: timing and frequency corrections from this radio's Erasure Receiver.
    sent: what was sent; connect it to that receiver.
    refused: a PDU with the reason for each message that was not queued.

file_format: 1
