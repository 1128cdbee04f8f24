# Another sensor's alarm gets full speed, however cool the CPU is.
version: 1
services:
  - name: thermal
    interface: example.IThermal
    rules:
      - method: watch
        call: {to: listener, method: onOverheat, args: {sensor: battery}}
      - {method: getCelsius, return: 30}
      - {method: setFanPercent, args: {percent: 100}, expect: 1}
      - {method: setFanPercent, expect: 0}
