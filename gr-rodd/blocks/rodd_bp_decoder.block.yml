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
    options: [bp, algorithm1, own]
    option_labels: [Belief propagation, The paper's Algorithm 1, Your own]
-   id: decoder
    label: Own Decoder
    dtype: raw
    default: None
    hide: ${ 'none' if algorithm == 'own' else 'all' }
-   id: codebook
    label: Own Codebook
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if codebook is None else 'none' }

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
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }
- ${ algorithm != 'own' or callable(decoder) }
- ${ codebook is None or callable(codebook) }

templates:
    imports: from gnuradio import rodd
    make: |-
        rodd.bp_decoder(profile=${profile}, codebook=${codebook},
            algorithm=${ decoder if algorithm == 'own' else repr(str(algorithm)) })

documentation: |-
    Decodes every neighbour's messages at once from the slots that were not erased.

    Profile: bench, dense, crowd, or fields such as bits=8,slots=200,duty=0.1. The same on every radio.

    Algorithm: belief propagation with tracked gains, or the paper's much slower Algorithm 1.

    Own Decoder: with Algorithm set to Your own, its class, such as mine.MyDecoder.

    Own Codebook: your subclass of rodd.Codebook, such as mine.MyCodebook from an Import or Python Module
    block; the same on every radio. None is the profile's.

    slots: from an Erasure Receiver.
    messages: a PDU for each message that it is confident of, with its source, frame, confidence, gain and
    snr_db.
    superframes: one PDU for all the messages of a superframe, which costs much less.

file_format: 1
