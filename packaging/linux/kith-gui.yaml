# nfpm's description of the desktop app's package. packaging/release sets the variables.
name: kith-gui
version: ${VERSION}
arch: ${ARCH}
section: utils
maintainer: The kith authors
license: MIT
description: |-
  desktop app for kith, the peer-to-peer backup tool
  It sets up a swarm, backs up folders and restores them, without a terminal.
suggests: [kith]
contents:
  - { src: "${BUILT}/kith-gui", dst: /usr/bin/kith-gui, expand: true }
  - { src: packaging/linux/kith-gui.desktop, dst: /usr/share/applications/kith-gui.desktop, file_info: { mode: 0644 } }
  - { src: ui/internal/look/icon.svg, dst: /usr/share/icons/hicolor/scalable/apps/kith.svg, file_info: { mode: 0644 } }
  - { src: LICENSE, dst: /usr/share/doc/kith-gui/copyright }
  - { src: "${BUILT}/NOTICES", dst: /usr/share/doc/kith-gui/NOTICES, expand: true }
# The window's library loads most of these as it starts, so ldd does not show them.
overrides:
  deb:
    depends: ["libc6 (>= ${GLIBC})", libgl1, libx11-6, libxcursor1, libxi6, libxinerama1, libxrandr2, libxxf86vm1]
  rpm:
    depends: ["glibc >= ${GLIBC}", libglvnd-glx, libX11, libXcursor, libXi, libXinerama, libXrandr, libXxf86vm]
