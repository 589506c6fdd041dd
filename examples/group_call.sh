#!/usr/bin/env bash
# A group call over `rodd node --profile wide --tun rodd0`: Opus on IP multicast, by GStreamer.
#
#   examples/group_call.sh 1 "2 3"                     member 1 talks with 2 and 3, by microphone and speaker
#   examples/group_call.sh 1 "2 3" say.wav heard.wav   the same with sound files
#
# Ctrl-C hangs up.
set -euo pipefail
if [[ ($# != 2 && $# != 4) || ! "$1 $2" =~ ^[0-9]{1,3}( [0-9]{1,3})+$ ]]; then
    echo "usage: $0 OWN_NUMBER 'OTHERS NUMBERS' [SAY.wav HEARD.wav], with numbers under 1000" >&2
    exit 2
fi
# The first on PATH may lack the plugins, as conda's does.
while IFS= read -r launch; do
    if "${launch%launch-1.0}inspect-1.0" --exists rtpopuspay; then break; fi
done < <(type -aP gst-launch-1.0)
if [[ -z $launch ]]; then
    echo "$0 needs gstreamer1.0-tools, gstreamer1.0-plugins-base and gstreamer1.0-plugins-good" >&2
    exit 1
fi

group=(address=239.77.0.1 "multicast-iface=${INTERFACE:-rodd0}")
# On a busy computer the mixer can start before any input, and would then choose a format of its own.
sound=audio/x-raw,format=S16LE,channels=1,rate=16000
microphone=(autoaudiosrc) speaker=(autoaudiosink)
if (($# == 4)); then
    microphone=(filesrc "location=$3" ! wavparse) speaker=(wavenc ! filesink "location=$4")
fi

# Each member sends to a port of its own. Frames of 60 ms keep the headers under half of the traffic.
pipeline=(
    "${microphone[@]}" ! audioconvert ! audioresample ! "$sound"
    ! opusenc bitrate=12000 frame-size=60 audio-type=voice ! rtpopuspay
    ! udpsink host=239.77.0.1 "${group[1]}" port=$((5000 + 10#$1)) loop=false async=false
    audiomixer name=mix ! "$sound" ! audioconvert ! "${speaker[@]}"
    audiotestsrc wave=silence is-live=true ! "$sound" ! mix.
)
for member in $2; do
    pipeline+=(
        udpsrc "${group[@]}" port=$((5000 + 10#$member))
        caps=application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000
        ! rtpjitterbuffer "latency=${JITTER_MS:-150}" do-lost=true ! rtpopusdepay ! opusdec plc=true
        ! audioconvert ! audioresample ! mix.
    )
done
exec "$launch" --quiet --eos-on-shutdown "${pipeline[@]}"
