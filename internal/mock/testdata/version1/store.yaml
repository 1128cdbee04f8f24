# Every key of version 1. Users' files must keep working, so never edit this one.
version: 1
x-pen: &pen {name: pen, color: GREEN, tag: "0102"}
services:
  - name: store
    interface: store.IStore
    rules:
      - {method: count, args: {name: secret}, throw: {type: EX_SECURITY, message: "no: é"}}
      - {method: count, args: {name: lost}, throw: {type: EX_SERVICE_SPECIFIC, code: 7}}
      - {method: count, args: [gone], status: TIMED_OUT}
      - {method: count, times: 2, expect: 2, return: 3}
      - {method: count, wait: 1ms, return: 0x10}
      - {method: find, args: {like: {color: 5, tag: [1, 2], weight: 0.10}}, return: {<<: *pen, count: 4}}
      - {method: find, throw: EX_ILLEGAL_ARGUMENT}
      - {method: fill, return: 2, out: {numbers: [4, 5], item: *pen}}
      - {method: open, return: {object: session}}
      - {method: read, return: {path: manual.txt}}
      - {method: token, return: {service: raw}}
      - method: watch
        call:
          - {to: watcher, method: approve, args: [*pen]}
      - method: note
        call: {from: watch, to: watcher, interface: store.IStore.IWatcher, method: changed, args: [pen, 9], after: 1ms}
  - name: store.ILights/default
    interface: store.ILights
    version: 2
    hash: abc123
  - name: raw
    interface: no.such.IAidl
    stability: vendor
    rules:
      - {code: 3, request: "07000000", reply: "00000000 2a000000"}
objects:
  - name: session
    interface: store.IStore.ISession
    rules:
      - {method: id, return: 9007199254740993}
