# Save as ~/.config/fish/completions/ringway.fish
function __ringway_ctl
    set -l words (commandline -opc)
    $words[1] ctl --complete $words[3..] 2>/dev/null
end
complete -c ringway -n __fish_use_subcommand -a 'convert cpus ctl events explain help reload schema tail top'
complete -c ringway -n '__fish_seen_subcommand_from ctl' -f -a '(__ringway_ctl)'
