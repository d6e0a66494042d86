"""Scripts with which a shell completes commands, options and their choices. Anything else is completed as a file."""

import shlex
from collections.abc import Callable

from ..errors import UsageError
from ..io.streams import write_lines
from . import SUMMARIES
from ._help import Option, options_of
from .command import Call, Command
from .program import load_command

_Options = dict[str, list[Option]]  # by command

# Bash cuts the word at = and :, so after `--noise=ark:` its own completion of files does the rest. macOS has bash 3.2.
_BASH = """\
_kaldi_vts() {
  local typed=${COMP_LINE:0:COMP_POINT} words=
  typed=${typed##*[[:space:]]}
  local stem=$typed
  if [ "$COMP_CWORD" = 1 ]; then
    words=%(commands)s
  elif [[ $typed == --*=* ]]; then
    stem=${typed#*=}
    case "${COMP_WORDS[1]} ${typed%%%%=*}" in
%(choices)s
    esac
  elif [[ $typed == -* ]]; then
    case ${COMP_WORDS[1]} in
%(flags)s
    esac
  fi
  COMPREPLY=($(compgen -W "$words" -- "$stem"))
  if [[ ${COMPREPLY[0]-} == *= ]]; then compopt -o nospace 2>/dev/null; fi
  return 0
}
complete -o default -F _kaldi_vts kaldi-vts"""

_ZSH = """\
#compdef kaldi-vts
_kaldi_vts_files() {
  compset -P '(ark|scp)[a-z,]#:'
  _files
}
_kaldi_vts() {
  if (( CURRENT == 2 )); then
    local -a names=(%(commands)s)
    _describe command names
    return
  fi
  shift words
  (( CURRENT-- ))
  case $words[1] in
%(cases)s
  esac
}
if [[ $funcstack[1] == _kaldi-vts ]]; then _kaldi_vts "$@"; else compdef _kaldi_vts kaldi-vts; fi"""


def _values(option: Option) -> str:
    return "true false" if option.is_switch else " ".join(option.choices)


def _bash(commands: _Options) -> str:
    choices = []
    flags = []
    for name, options in commands.items():
        words = " ".join(option.flag if option.is_switch else f"{option.flag}=" for option in options)
        flags.append(f"      {name}) words={shlex.quote(words)} ;;")
        for option in filter(_values, options):
            choices.append(f"      '{name} {option.flag}') words={shlex.quote(_values(option))} ;;")
    names = shlex.quote(" ".join(commands))
    return _BASH % {"commands": names, "choices": "\n".join(choices), "flags": "\n".join(flags)}


def _zsh_option(option: Option) -> str:
    text = option.text.replace("\\", "\\\\").replace("[", r"\[").replace("]", r"\]")
    if option.is_switch:
        return f"{option.flag}=-[{text}]::value:(true false)"
    return f"{option.flag}=[{text}]:value:" + (f"({_values(option)})" if option.choices else "_kaldi_vts_files")


def _zsh(commands: _Options) -> str:
    cases = [
        f"    {name}) _arguments {shlex.join(map(_zsh_option, options))} '*:file:_kaldi_vts_files' ;;"
        for name, options in commands.items()
    ]
    names = shlex.join(f"{name}:{SUMMARIES[name]}" for name in commands)
    return _ZSH % {"commands": names, "cases": "\n".join(cases)}


def _fish(commands: _Options) -> str:
    lines = []
    for name, options in commands.items():
        lines.append(["-n", "__fish_use_subcommand", "-f", "-a", name, "-d", SUMMARIES[name]])
        for option in options:
            value = [] if option.is_switch else ["-x", "-a", _values(option)] if option.choices else ["-r"]
            lines.append(
                ["-n", f"__fish_seen_subcommand_from {name}", "-l", option.flag[2:], "-d", option.text, *value]
            )
    return "\n".join(shlex.join(["complete", "-c", "kaldi-vts", *words]) for words in lines)


_SHELLS: dict[str, Callable[[_Options], str]] = {"bash": _bash, "zsh": _zsh, "fish": _fish}


def run(call: Call, shell: str) -> None:
    """Prints a script that makes SHELL (bash, zsh or fish) complete commands, options and their values.

    To have it in every new shell, save it once, and again after an upgrade:
      kaldi-vts completion bash >~/.kaldi-vts.bash    # and in ~/.bashrc: . ~/.kaldi-vts.bash
      kaldi-vts completion zsh >~/.kaldi-vts.zsh      # and in ~/.zshrc, after compinit: . ~/.kaldi-vts.zsh
      kaldi-vts completion fish >~/.config/fish/completions/kaldi-vts.fish
    """
    if shell not in _SHELLS:
        raise UsageError(f"there is no completion for '{shell}'; choose from {', '.join(_SHELLS)}")
    commands = {name: list(options_of(name, load_command(name)).values()) for name in SUMMARIES}
    write_lines(_SHELLS[shell](commands).splitlines())


COMMAND = Command(run, counts_utterances=False)
