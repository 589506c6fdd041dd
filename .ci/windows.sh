# The part of .ci/run that stands in for Windows. The overrides get round faults of Wine's own, and so do the
# pins: later releases hold code in Rust, which needs a DLL that Wine 8 lacks.

# In a network of its own, with only the loopback interface. Wine's server goes when the command has ended.
in_wine() {
    local home="Z:${here//\//\\}\\env" as_owner=()
    if ((EUID)); then as_owner=(--map-root-user); fi
    WINEPREFIX=$here/prefix WINEDEBUG=-all WINEPATH="$home;$home\\Library\\bin${WINEPATH:+;$WINEPATH}" \
        WINEDLLOVERRIDES='mscoree,mshtml,wbemprox,winedbg.exe=;ucrtbase=n,b' \
        unshare --net "${as_owner[@]}" bash -c \
        'ip link set lo up && timeout "$0" wine "$@"; status=$?; wineserver -k; exit $status' \
        "${RODD_CI_TIMEOUT:-40m}" "$@" </dev/null 2>&1 | cat # Python for Windows needs a pipe here.
}

pip_for_windows() {
    retry "$python" -m pip install -qq --disable-pip-version-check --no-warn-conflicts --no-compile --upgrade \
        --target "$here/env/Lib/site-packages" --platform win_amd64 --python-version 3.12 --only-binary=:all: "$@"
}

build_wheel() {
    rm -rf "$here/dist"
    "$python" -m hatchling build --target wheel --directory "$here/dist" >/dev/null
}

set_up_windows() {
    if ! command -v wine >/dev/null || ! command -v ip >/dev/null; then
        apt_get update || true
        apt_get install --no-install-recommends wine wine64 iproute2 >/dev/null
    fi
    retry create "$here/env" --platform win-64 python=3.12
    build_wheel
    pip_for_windows "$here"/dist/*.whl cryptography==42.0.8 hypothesis==6.130.0 jsonschema==4.17.3 \
        pytest pytest-timeout colorama reedsolo 'sigmf>=1.2'
    rm -rf "$here/prefix"
    in_wine cmd /c 'wineboot -i && winecfg -v win10'
}

check_windows() {
    enter_copy
    build_wheel
    pip_for_windows --no-deps "$here"/dist/*.whl
    # A kernel's name holds a digest of its sources. With one date for all, only a change compiles it again.
    find "$here/env/Lib/site-packages/rodd" -name '*.py' -exec touch --date 2020-01-01 {} +
    export NUMBA_CACHE_DIR="Z:${here//\//\\}\\kernels"
    unset PYTHONDONTWRITEBYTECODE
    # What could differ on Windows: files, paths, processes, and the integers of the formats on the air.
    choose_tests .ci/windows_commands.py tests/{test_codebook.py,air,kernels} tests/capture/test_recording.py \
        tests/console/test_run_log.py tests/decode/test_own_code.py tests/link/test_{key_file,link_format}.py \
        tests/modems/test_wide_format.py tests/sim/test_link_table.py
    # UTF-8 only for the tests, which read the manual. The commands that they start have Windows' code page.
    in_wine python.exe -X utf8 -m pytest -v -p no:cacheprovider --timeout 1200 --durations 15 \
        --continue-on-collection-errors "${tests[@]}"
}
