"""Fits a predictor of fading to an export, and scores it against the simulator's true gains.

rodd loopback --scenario walking --frames --record walk
rodd decode walk --export walk-frames
python examples/channel_predictor.py walk-frames
"""

import json
import sys
from pathlib import Path

import numpy as np

import rodd

PAST, AHEAD = 4, 2  # frames that it looks back on, and how many ahead it predicts

folder = Path(sys.argv[1])
profile = json.loads((folder / "about.json").read_text())["profile"]
frames, links = np.load(folder / "frames.npy"), np.load(folder / "links.npy")
links = links[(links["confidence"] > 0.99) & np.isfinite(links["true_gain"])]
if not len(links):
    sys.exit(f"{folder} has no true gains; export a recording that the simulator made")
codewords = {
    address: rodd.Codebook(int(address), profile).matrix() for address in np.unique(links["address"])
}

# The decoder's own gains draw on later frames too. A predictor may not, so fit each frame by itself.
measured = np.zeros(len(links), complex)
for rows in np.split(np.arange(len(links)), np.flatnonzero(np.diff(links["row"])) + 1):
    frame = frames[links["row"][rows[0]]]
    words = np.array([codewords[link["address"]][link["message"]] for link in links[rows]])
    heard = ~frame["erased"]
    measured[rows] = np.linalg.lstsq(words[:, heard].T, frame["slots"][heard], rcond=None)[0]

# Runs of frames from one neighbour, within a superframe: each superframe has a phase of its own.
runs = []
for address in codewords:
    mine = np.flatnonzero(links["address"] == address)
    if len(mine) >= PAST + AHEAD:
        run = np.lib.stride_tricks.sliding_window_view(mine, PAST + AHEAD)
        runs.append(run[links["superframe"][run[:, 0]] == links["superframe"][run[:, -1]]])
runs = np.concatenate(runs)
runs = runs[links["frame"][runs[:, -1]] - links["frame"][runs[:, 0]] == PAST + AHEAD - 1]
scale = 10 ** (links["snr_db"][runs[:, :1]] / 20)  # so that weak and strong links count alike
gains, truth = measured[runs] / scale, abs(links["true_gain"][runs[:, -1]]) / scale[:, 0]

is_early = links["time"][runs[:, 0]] < np.median(links["time"])
weights = np.linalg.lstsq(gains[is_early, :PAST], gains[is_early, -1], rcond=None)[0]
for name, guess in {"the last gain": gains[:, PAST - 1], "the predictor": gains[:, :PAST] @ weights}.items():
    error = np.mean((abs(guess) - truth)[~is_early] ** 2) / np.mean(truth[~is_early] ** 2)
    print(f"{name}: an error of {10 * np.log10(error):.1f} dB in amplitude, over {np.sum(~is_early)} frames")
