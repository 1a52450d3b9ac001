#compdef ringway
# Add to ~/.zshrc, after compinit: source <(ringway ctl --completion zsh)
_ringway() {
    if (( CURRENT == 2 )); then
        compadd convert cpus ctl events explain help reload schema tail top
    elif [[ $words[2] == ctl ]]; then
        compadd -- ${(f)"$($words[1] ctl --complete ${words[3,CURRENT-1]} 2>/dev/null)"} || _files
    else
        _files
    fi
}
# In a folder of $fpath, this file is itself the body of the function.
if [[ $funcstack[1] == _ringway ]]; then _ringway "$@"; else compdef _ringway ringway; fi
