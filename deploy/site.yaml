# An example. Paths are relative to this file.
format_version: 1
store:
  folder: /var/lib/packwatch
outputs:
  http:
    port: 9464
# For signed releases (docs/updates.md). A site with no network needs only public_keys.
# updates:
#   public_keys: [KEY]  # from `packwatch release key`
#   server: https://packwatch.example.com:8470
#   gateway_id: north
#   token_file: north.token  # from `packwatch release token add north --pipeline NAME`
packs:
  - device_id: rack1
    capacity_ah: 100
    timezone: Asia/Shanghai
    input:
      type: ydt1363
      dialect: pace
      serial: /dev/ttyUSB0
      address: 1
  - device_id: rack2
    capacity_ah: 280
    protection:
      profile: gbt34131
      cell_high_stop_v: 3.7
    input:
      type: modbus
      serial: /dev/ttyUSB1
      unit: 1
      register_map: registers.yaml
