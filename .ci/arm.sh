# The part of .ci/run that stands in for a Raspberry Pi 4.

# The packages are unpacked and not installed, which leaves this computer's binfmt alone.
set_up_arm() (
    rm -rf "$here/qemu" && mkdir "$here/qemu" && cd "$here/qemu"
    apt_get update || true
    retry apt-get -qq download qemu-user-static {libc6,libstdc++6,libgcc-s1}-arm64-cross
    for package in *.deb; do dpkg -x "$package" . && rm "$package"; done
    retry create "$here/env" --no-pyc --platform linux-aarch64 python numpy scipy numba cryptography
)

check_arm() {
    "$python" .ci/kernel_answers.py --write "$here/answers.json"
    enter_copy
    env -u OPENBLAS_CORETYPE -u OPENBLAS_L2_SIZE -u PYTHONDONTWRITEBYTECODE \
        PYTHONPATH=python NUMBA_CPU_NAME=cortex-a72 NUMBA_CPU_FEATURES=+neon \
        timeout "${RODD_CI_TIMEOUT:-40m}" \
        "$here/qemu/usr/bin/qemu-aarch64-static" -cpu cortex-a72 -L "$here/qemu/usr/aarch64-linux-gnu" \
        "$here/env/bin/python" .ci/kernel_answers.py --compare "$here/answers.json"
}
