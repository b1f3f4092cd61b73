# nfpm's description of the kith package. packaging/release sets the variables.
# The package owns no home, so removing or purging it deletes no backup.
name: kith
version: ${VERSION}
arch: ${ARCH}
section: utils
maintainer: The kith authors
license: MIT
description: |-
  peer-to-peer backup to the spare disks of people you trust
  kith encrypts your files and keeps copies on other members' machines,
  with no server and no account.
suggests: [fuse3]
contents:
  - { src: "${BUILT}/kith", dst: /usr/bin/kith, expand: true }
  - { src: packaging/linux/kith@.service, dst: /usr/lib/systemd/system/kith@.service, file_info: { mode: 0644 } }
  - { src: "${SHARED}/man/*.1.gz", dst: /usr/share/man/man1/, expand: true }
  - { src: "${SHARED}/bash", dst: /usr/share/bash-completion/completions/kith, expand: true }
  - { src: "${SHARED}/fish", dst: /usr/share/fish/vendor_completions.d/kith.fish, expand: true }
  - { src: "${SHARED}/zsh", dst: /usr/share/zsh/vendor-completions/_kith, expand: true, packager: deb }
  - { src: "${SHARED}/zsh", dst: /usr/share/zsh/site-functions/_kith, expand: true, packager: rpm }
  - { src: LICENSE, dst: /usr/share/doc/kith/copyright }
  - { src: "${BUILT}/NOTICES", dst: /usr/share/doc/kith/NOTICES, expand: true }
  - { src: README.md, dst: /usr/share/doc/kith/README.md }
  - { src: docs, dst: /usr/share/doc/kith/docs, type: tree }
scripts:
  postinstall: packaging/linux/postinstall
  preremove: packaging/linux/preremove
