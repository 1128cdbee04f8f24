# A warm CPU gets the fan at half speed.
version: 1
services:
  - name: thermal
    interface: example.IThermal
    rules:
      - {method: watch}
      - {method: getCelsius, args: {sensor: cpu}, return: 70}
      - {method: setFanPercent, args: {percent: 50}, expect: 1}
      - {method: setFanPercent, expect: 0} # and no other speed
