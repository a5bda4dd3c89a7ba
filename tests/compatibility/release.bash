# shellcheck shell=bash
# Builds a release from git, and programs against it. For scripts that run at the top of the source.

# Installs a commit under build-release/, unless that has been done, and prints the prefix.
release_build() {
    local commit home
    commit=$(git rev-parse --verify "$1^{commit}") || return 1
    home=$PWD/build-release/${commit:0:7}
    if [[ ! -f $home/installed ]]; then
        echo "Building $1 in $home" >&2
        mkdir -p "$home/source"
        if ! {
            git archive "$commit" | tar -x -C "$home/source" &&
                cmake -S "$home/source" -B "$home/build" &&
                cmake --build "$home/build" -j "$(nproc)" &&
                cmake --install "$home/build" --prefix "$home/prefix"
        } >"$home/build.log" 2>&1; then
            tail -n 30 "$home/build.log" >&2
            return 1
        fi
        touch "$home/installed"
    fi
    echo "$home/prefix"
}

# The prefix, a source file and the program to make. LD_LIBRARY_PATH can give it another libeloq.so.
release_link_shared() {
    cc -O1 -I"$1/include" -o "$3" "$2" -L"$1/lib" -leloq -Wl,--enable-new-dtags,-rpath,"$1/lib"
}

release_link_static() {
    cc -O1 -I"$1/include" -o "$3" "$2" "$1/lib/libeloq.a"
}
