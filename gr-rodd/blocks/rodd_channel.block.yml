id: rodd_channel
label: RODD Channel
category: '[RODD]'
flags: [python, throttle]

parameters:
-   id: radios
    label: Radios
    dtype: int
    default: '4'
-   id: scenario
    label: Scenario
    dtype: string
    default: ''
    hide: ${ 'none' if scenario else 'part' }
-   id: weakest_db
    label: Weakest Link (dB)
    dtype: real
    default: '10'
    hide: ${ 'all' if scenario else 'none' }
-   id: strongest_db
    label: Strongest Link (dB)
    dtype: real
    default: '35'
    hide: ${ 'all' if scenario else 'none' }
-   id: echo_db
    label: Own Echo (dB)
    dtype: raw
    default: None
    hide: ${ 'part' if echo_db is None else 'none' }
-   id: doppler
    label: Doppler (Hz)
    dtype: raw
    default: None
    hide: ${ 'part' if doppler is None else 'none' }
-   id: rice_factor
    label: Rice Factor
    dtype: raw
    default: None
    hide: ${ 'part' if rice_factor is None else 'none' }
-   id: sample_rate
    label: Sample Rate
    dtype: real
    default: 1e6
    hide: ${ 'all' if scenario else 'part' }
-   id: carrier
    label: Carrier (Hz)
    dtype: real
    default: 915e6
    hide: ${ 'all' if scenario else 'part' }
-   id: ideal
    label: Ideal
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: seed
    label: Seed
    dtype: int
    default: '0'
-   id: duration
    label: Duration (s)
    dtype: real
    default: '0'
    hide: ${ 'none' if duration else 'part' }
-   id: real_time
    label: Real Time
    dtype: bool
    default: 'True'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

inputs:
-   domain: stream
    label: tx
    dtype: complex
    multiplicity: ${ radios }

outputs:
-   domain: stream
    label: rx
    dtype: complex
    multiplicity: ${ radios }
-   domain: message
    id: truth
    optional: true

asserts:
- ${ 1 <= radios <= 128 }
- ${ -100 <= weakest_db <= strongest_db <= 100 }
- ${ 250e3 <= sample_rate <= 20e6 }
- ${ 1e6 <= carrier <= 6e9 }
- ${ echo_db is None or -100 <= echo_db <= 130 }
- ${ doppler is None or 0 <= doppler <= 1e4 }
- ${ rice_factor is None or 0 <= rice_factor <= 1e9 }
- ${ seed >= 0 }
- ${ 0 <= duration <= 86400 }

templates:
    imports: from gnuradio import rodd
    make: |-
        rodd.channel(
            ${radios}, snr_db=(${weakest_db}, ${strongest_db}), scenario=${scenario}, ideal=${ideal}, seed=${seed},
            sample_rate=${sample_rate}, carrier=${carrier}, duration=${duration}, real_time=${real_time},
            echo_db=${echo_db}, doppler=${doppler}, rice_factor=${rice_factor})
    callbacks:
    - set_snr_db((${weakest_db}, ${strongest_db}))
    - set_echo_db(${echo_db})
    - set_fading(${doppler}, ${rice_factor})

documentation: |-
    Simulated air. Input k is what radio k sends; output k is what it hears: its neighbours, noise, and its
    own echo far above them. Each radio has an ADALM-PLUTO's flaws: crystal error, buffering, 12-bit
    converters, leakage and phase noise.

    Radios: how many ports. With a scenario, it must be the number of radios in it.

    Scenario: the path of a TOML file, or one of these: walking, street or crowded-band (4 radios), bench or
    chain (5), dense (12), crowd (40). A scenario can add fast fading, multipath, movement and interferers. Leave it empty
    to put every radio in range of every other.

    Weakest Link, Strongest Link: the links' SNRs are spread evenly between these. An SNR is a full-scale
    signal over the noise in one sample.

    Own Echo: how far each radio's own signal stands over its noise. With None, it is the scenario's, or each
    radio draws a level between 30 and 70 dB.

    Doppler, Rice Factor: how fast and how deeply the links fade. A Rice factor is the power of the steady wave
    over the scattered ones, so 0 is Rayleigh fading. With None they are the scenario's, or 1 Hz and 10.

    The links' SNRs, the echo and the fading may change while the flowgraph runs.

    Ideal: one clock and perfect converters, so that only gains, noise, interferers and the echo remain.

    Seed: fixes the flaws, the fading and the noise.

    Duration: seconds of air after which the flowgraph ends, or 0 for never.

    Real Time: never run ahead of the wall clock. Use this instead of a Throttle.

    truth: who is on and in range, for RODD Test Traffic.

file_format: 1
