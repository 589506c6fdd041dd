id: rodd_bp_decoder
label: RODD BP Decoder
category: '[RODD]'
flags: [python]

parameters:
-   id: profile
    label: Profile
    dtype: string
    default: bench
-   id: algorithm
    label: Algorithm
    dtype: enum
    default: bp
    options: [bp, algorithm1]
    option_labels: [Belief propagation, The paper's Algorithm 1]

inputs:
-   domain: message
    id: slots

outputs:
-   domain: message
    id: messages
    optional: true
-   domain: message
    id: superframes
    optional: true

asserts:
- ${ profile.strip().lower() in ('bench', 'dense') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }

templates:
    imports: from gnuradio import rodd
    make: |-
        rodd.bp_decoder(profile=${profile}, algorithm='${algorithm}')

documentation: |-
    Decodes every neighbour's messages at once from the slots that were not erased.

    Profile: bench, dense, or fields such as bits=8,slots=200,duty=0.1. The same on every radio.

    Algorithm: belief propagation with tracked gains, or the paper's much slower Algorithm 1.

    slots: from an Erasure Receiver.
    messages: a PDU for each message that it is confident of, with its source, frame, confidence, gain and
    snr_db.
    superframes: one PDU for all the messages of a superframe, which costs much less.

file_format: 1
