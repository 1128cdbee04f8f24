# Paths are relative to the folder in which packaging/build stages the package.
name: binderfuse
arch: ${ARCH}
version: ${VERSION}
version_schema: none
section: devel
priority: optional
maintainer: The binderfuse maintainers
description: |
  Android's binder IPC without the kernel driver
  A FUSE daemon serves /dev/binder, so that unmodified binder programs run on
  a kernel that has no binder driver. It comes with a service manager, the
  service and dumpsys tools, and an AIDL compiler for Go.
recommends:
  - fuse3
contents:
  - src: usr
    dst: /usr
    type: tree
scripts:
  postinstall: deb/reload
  preremove: deb/prerm
  postremove: deb/reload
