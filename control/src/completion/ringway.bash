# Add to ~/.bashrc: source <(ringway ctl --completion bash)
_ringway() {
    local words
    # Split at blanks alone, for a socket's address may hold a colon.
    read -ra words <<<"${COMP_LINE:0:COMP_POINT}_"
    local current=${words[-1]%_}
    if ((${#words[@]} == 2)); then
        mapfile -t COMPREPLY < <(compgen -W 'convert cpus ctl events explain help reload schema tail top' -- "$current")
    elif [[ ${words[1]} == ctl ]]; then
        mapfile -t COMPREPLY < <("${words[0]}" ctl --complete "${words[@]:2:${#words[@]}-3}" 2>/dev/null |
            while read -r word; do [[ $word == "$current"* ]] && printf '%s\n' "$word"; done)
    fi
}
complete -o default -F _ringway ringway
