# The quick checks of ./run lint, with the tools in .venv and node_modules, so their versions are
# the locked ones. docs/contributing.md says how to turn them on.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv/bin/ruff check --fix --force-exclude
        language: system
        types_or: [python, jupyter]
        require_serial: true
      - id: ruff-format
        name: ruff format
        entry: .venv/bin/ruff format --force-exclude
        language: system
        types_or: [python, jupyter]
        require_serial: true
      - id: mypy
        name: mypy
        entry: .venv/bin/mypy
        language: system
        files: ^(controller|topologies)/.*\.py$
        pass_filenames: false
      - id: import-layers
        name: import layers
        entry: .venv/bin/lint-imports --no-logo
        language: system
        files: ^controller/.*\.py$
        pass_filenames: false
      - id: javascript
        name: ESLint and tsc
        entry: .venv/bin/python .ci/lint_javascript.py
        language: system
        files: \.[cm]?js$
        pass_filenames: false
      - id: shellcheck
        name: shellcheck
        entry: shellcheck
        language: system
        types: [shell]
