id: rodd_erasure_receiver
label: RODD Erasure Receiver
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
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 1e6
-   id: carrier
    label: Carrier (Hz)
    dtype: real
    default: 915e6
-   id: neighbors
    label: Neighbours
    dtype: raw
    default: None
    hide: part
-   id: send_alone
    label: Send Alone
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
-   domain: stream
    label: rx
    dtype: complex
-   domain: message
    id: sent
    optional: true

outputs:
-   domain: message
    id: slots
    optional: true
-   domain: message
    id: plan
    optional: true
-   domain: message
    id: status
    optional: true

asserts:
- ${ 0 <= address <= 65534 }
- ${ profile.strip().lower() in ('bench', 'dense', 'crowd') or ('bits' in profile and 'slots' in profile and 'duty' in profile) }
- ${ 250e3 <= sample_rate <= 20e6 }
- ${ 1e6 <= carrier <= 6e9 }
- ${ neighbors is None or (0 < min(neighbors, default=1) and max(neighbors, default=1) <= 65534) }
- ${ neighbors is None or len(set([address, *neighbors])) == len(neighbors) + 1 }

templates:
    imports: from gnuradio import rodd
    make: |-
        rodd.erasure_receiver(
            ${address} or None, profile=${profile}, sample_rate=${sample_rate}, carrier=${carrier},
            neighbors=${neighbors}, send_alone=${send_alone})
    callbacks:
    - set_sample_rate(${sample_rate})
    - set_carrier(${carrier})
    - set_neighbors(${neighbors})
    - set_send_alone(${send_alone})

documentation: |-
    Finds the network and this radio's own echo in the received samples, keeps in step with both, and puts
    out the value of every slot with a mask of those that its own pulses erased.

    Address: that of this radio's Frame Source, or 0 to only listen.

    Profile: bench, dense, crowd, or fields such as bits=8,slots=200,duty=0.1. The same on every radio.

    Sample Rate, Carrier: give them the radio's own variables. A neighbour's clock error is worked out from
    its frequency offset and the carrier, so a wrong carrier can lose every packet.

    Neighbours: a list of the addresses to decode, or None to discover them.

    Send Alone: send without waiting to hear a neighbour, as a pure listener needs.

    The last four may change while the flowgraph runs. The queue then waits until the radio is locked again.

    sent: from this radio's Frame Source.
    slots: a PDU for each superframe, for a BP Decoder. Its data is the slot values, and "erased" is the
    mask.
    plan: corrections; connect it to the Frame Source.
    status: a dictionary with the lock state and the neighbours, ten times a second.

file_format: 1
