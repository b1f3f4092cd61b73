version: "2"

run:
  build-tags: [ci, crash, guard, life, netns, window]
  allow-parallel-runners: true

linters:
  default: standard
  enable:
    - copyloopvar
    - depguard
    - errorlint
    - gocognit
    - gocritic
    - intrange
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - unparam
    - usetesting
    - wastedassign
  settings:
    gocognit:
      min-complexity: 30
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      # The layers of docs/internals/architecture.md. A folder may always import itself.
      rules:
        crypto:
          list-mode: lax
          files: ["${base-path}/crypto/**"]
          allow: [kith/crypto, kith/internal/fault]
          deny:
            - { pkg: kith/, desc: crypto imports only the kinds of fault }
        election:
          list-mode: lax
          files: ["${base-path}/election/**"]
          allow: [kith/election, kith/internal/redundancy, kith/internal/long] # Only its tests use the last.
          deny:
            - { pkg: kith/, desc: election imports only the rule for redundancy }
            - { pkg: net, desc: election has no network }
        backup:
          list-mode: lax
          files: ["${base-path}/backup/**"]
          allow: [kith/backup, kith/crypto, kith/internal]
          deny:
            - { pkg: kith/, desc: backup imports only crypto }
            - { pkg: github.com/libp2p, desc: backup knows no network }
        p2p:
          files: ["${base-path}/p2p/**"]
          deny:
            - { pkg: kith/app, desc: p2p lies below app }
            - { pkg: kith/ui, desc: p2p lies below ui }
        app:
          files: ["${base-path}/app/**"]
          deny:
            - { pkg: kith/ui, desc: app lies below ui }
        ui:
          list-mode: lax
          files: ["${base-path}/ui/**"]
          allow: [kith/ui, kith/app, kith/internal/long, kith/internal/must, kith/internal/rig] # Only its tests use the last three.
          deny:
            - { pkg: kith/, desc: ui imports only app }
        fyne:
          files: ["$all", "!${base-path}/ui/**"]
          deny:
            - { pkg: fyne.io, desc: only ui imports Fyne }
  exclusions:
    presets: [std-error-handling]

formatters:
  enable: [gofmt]
