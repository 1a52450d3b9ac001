# Add to ~/.zshrc, after compinit: source <(ringway ctl --completion zsh)
_ringway() {
    if (( CURRENT == 2 )); then
        compadd convert cpus ctl explain help reload schema top
    elif [[ $words[2] == ctl ]]; then
        compadd -- ${(f)"$($words[1] ctl --complete ${words[3,CURRENT-1]} 2>/dev/null)"} || _files
    else
        _files
    fi
}
compdef _ringway ringway
