id: rodd_transceiver
label: RODD Transceiver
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
    hide: ${ 'part' if profile == 'bench' else 'none' }
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 1e6
    hide: part
-   id: carrier
    label: Carrier (Hz)
    dtype: real
    default: 915e6
-   id: neighbors
    label: Neighbours
    category: Advanced
    dtype: raw
    default: None
    hide: part
-   id: send_alone
    label: Send Alone
    category: Advanced
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part
-   id: algorithm
    label: Algorithm
    category: Advanced
    dtype: enum
    default: bp
    options: [bp, algorithm1, own]
    option_labels: [Belief propagation, The paper's Algorithm 1, Your own]
    hide: part
-   id: min_rate
    label: Lowest Rate (bit/s)
    category: Advanced
    dtype: real
    default: '0'
    hide: ${ 'part' if profile.strip().lower() == 'wide' or min_rate else 'all' }
-   id: listeners
    label: Listeners
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if profile.strip().lower() == 'wide' or listeners is not None else 'all' }
-   id: access
    label: Access
    category: Advanced
    dtype: string
    default: rodd
    hide: ${ 'part' if access == 'rodd' else 'none' }
-   id: decoder
    label: Own Decoder
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'none' if algorithm == 'own' else 'all' }
-   id: codebook
    label: Own Codebook
    category: Advanced
    dtype: raw
    default: None
    hide: ${ 'part' if codebook is None else 'none' }
-   id: confirm
    label: Confirm
    category: Link
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if confirm else 'part' }
-   id: lifetime
    label: Lifetime (s)
    category: Link
    dtype: real
    default: '0'
    hide: ${ 'none' if lifetime else 'part' }
-   id: hops
    label: Hops
    category: Link
    dtype: int
    default: '1'
    hide: ${ 'part' if hops == 1 else 'none' }
-   id: key_file
    label: Key File
    category: Link
    dtype: file_open
    default: ''
    hide: part
-   id: encrypt
    label: Encrypt
    category: Link
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'part' if key_file or not encrypt else 'all' }
-   id: call_sign
    label: Call Sign
    category: Link
    dtype: string
    default: ''
    hide: part

inputs:
-   domain: stream
    label: rx
    dtype: complex
-   domain: message
    id: send
    optional: true
-   domain: message
    id: publish
    optional: true

outputs:
-   domain: stream
    label: tx
    dtype: complex
    hide: ${ address == 0 }
-   domain: message
    id: received
    optional: true
-   domain: message
    id: refused
    optional: true
-   domain: message
    id: status
    optional: true
-   domain: message
    id: slots
    optional: true
-   domain: message
    id: constellation
    optional: true
    hide: ${ profile.strip().lower() != 'wide' }
-   domain: message
    id: receipts
    optional: true
    hide: ${ not (confirm or lifetime) }

asserts:
- ${ 1 <= hops <= 15 }
- ${ lifetime == 0 or 0.001 <= lifetime <= 86400 }
- ${ 0 <= address <= 65534 }
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd', 'wide') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }
- ${ access.partition(':')[0].strip().lower() in ('rodd', 'aloha', 'tdma') }
- ${ 250e3 <= sample_rate <= 20e6 }
- ${ 1e6 <= carrier <= 6e9 }
- ${ neighbors is None or (0 < min(neighbors, default=1) and max(neighbors, default=1) <= 65534) }
- ${ neighbors is None or len(set([address, *neighbors])) == len(neighbors) + 1 }
- ${ algorithm != 'own' or callable(decoder) }
- ${ codebook is None or callable(codebook) }

templates:
    imports: from gnuradio import rodd
    make: |-
        rodd.transceiver(
            ${address} or None, profile=${profile}, sample_rate=${sample_rate}, carrier=${carrier},
            neighbors=${neighbors}, send_alone=${send_alone}, codebook=${codebook},
            algorithm=${ decoder if algorithm == 'own' else repr(str(algorithm)) }, access=${access},
            min_rate=${min_rate}, listeners=${listeners}, confirm=${confirm}, hops=${hops},
            key=${key_file} or None, encrypt=${encrypt}, call_sign=${call_sign} or None,
            lifetime=${lifetime} or None)
        self.${id}.sign_off_at_stop(self)
    callbacks:
    - set_sample_rate(${sample_rate})
    - set_carrier(${carrier})
    - set_neighbors(${neighbors})
    - set_send_alone(${send_alone})

documentation: |-
    A whole RODD radio: it broadcasts packets and receives its neighbours', all at once on one frequency.
    Connect rx and tx to one radio, which must hear its own signal, or to one pair of ports of a RODD
    Channel.

    Address: this radio's own, from 1 to 65534, or 0 to only listen.

    Profile: bench, dense, crowd, wide, or fields such as bits=8,slots=200,duty=0.1. The same on every radio.

    Sample Rate, Carrier: give them the radio's own variables. A neighbour's clock error is worked out from
    its frequency offset and the carrier, so a wrong carrier can lose every packet.

    Neighbours: a list of the addresses to decode, or None to discover them.

    Send Alone: send without waiting to hear a neighbour, as a pure listener needs.

    The last four may change while the flowgraph runs. The queue then waits until the radio is locked again.

    Lowest Rate, Listeners: on wide, a radio sends at the rate of its weakest listener. These leave out the
    listeners who need less than this rate, and those who are not in this list.

    Access: rodd, aloha, or tdma:1,2,3 with the addresses that take turns. The same on every radio.

    Own Decoder: with Algorithm set to Your own, its class, such as mine.MyDecoder.

    Own Codebook: your subclass of rodd.Codebook, such as mine.MyCodebook from an Import or Python Module
    block; the same on every radio. None is the profile's.

    Confirm: repeat each packet until every neighbour has it, and say on the receipts port who has.

    Lifetime: the seconds that a packet may wait before it is dropped. With 0, one on send waits for ever, and
    one on publish for a second. A PDU's own "lifetime" goes before this.

    Hops: how many links a packet may cross. With more than 1, this radio also relays for others.

    Key File: a file from `rodd key`, the same on every radio. The key itself stays out of the flowgraph.
    With Encrypt set to No it only authenticates.

    Call Sign: sent in the clear every ten minutes, and once more when the flowgraph is stopped.

    send: PDUs of 1 to 2,048 bytes, or strings, which go as UTF-8. They wait until the radio is locked.
    publish: the same, for values such as positions. Each replaces the waiting one that has the same "topic".
    received: PDUs of bytes, with source, snr_db and frequency_offset.
    status: a dictionary with the lock state, the queue and the neighbours, ten times a second.
    receipts: each packet that was confirmed or had a lifetime, with its ticket, the addresses that were
    delivered and missed, and whether it expired.
    refused: a PDU with the reason for each one that was not queued.
    slots: slot values and the erasure mask, as from an Erasure Receiver.
    constellation: on wide, a PDU of equalised points for each frame of each neighbour.

file_format: 1
