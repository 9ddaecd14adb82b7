# shellcheck shell=bash
# Sourced by the scripts that need a server with the module: on loopback, with its files in a
# temporary folder, and stopped by its process id when the script ends.

port_is_taken() { (exec 3<>"/dev/tcp/127.0.0.1/$1") 2>/dev/null; }

free_port() {
    local port=$((20000 + RANDOM % 10000))
    while port_is_taken $port; do port=$((port + 1)); done
    echo $port
}

stop_server() {
    [ -n "${server_pid:-}" ] || return 0
    kill "$server_pid" 2>/dev/null || true
    wait "$server_pid" 2>/dev/null || true
    rm -rf "$server_dir"
    server_pid=
}

# start_server LIBRARY PORT: the shipped redis.conf, with this library in its loadmodule line.
start_server() {
    local library=$1 port=$2 config
    if ! [[ $port =~ ^[1-9][0-9]{0,4}$ ]] || [ "$port" -gt 65535 ]; then
        echo "Invalid port '$port': expected a number from 1 to 65535." >&2
        exit 1
    elif port_is_taken "$port"; then
        echo "Port $port is taken. Choose another, as in: make run PORT=$(free_port)" >&2
        exit 1
    fi
    server_dir=$(mktemp -d)
    ln -s "$library" "$server_dir/module.so"
    config=$(dirname "${BASH_SOURCE[0]}")/../redis.conf
    sed "s|^loadmodule [^ ]*|loadmodule $server_dir/module.so|" "$config" >"$server_dir/redis.conf"
    "${REDIS_SERVER:-redis-server}" "$server_dir/redis.conf" --port "$port" --dir "$server_dir" \
        >"$server_dir/server.log" 2>&1 &
    server_pid=$!
    trap stop_server EXIT
    until grep -qs 'Ready to accept connections' "$server_dir/server.log"; do
        if ! kill -0 "$server_pid" 2>/dev/null; then
            echo "The server did not start:" >&2
            cat "$server_dir/server.log" >&2
            exit 1
        fi
        sleep 0.05
    done
}
