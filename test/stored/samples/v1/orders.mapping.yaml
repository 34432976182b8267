# Which field goes to which column in Spanner, and what it is on the way back. docs/spanner.md lists the keys.
# Proposed from a sample: edit it, then create the tables with mirror schema JOB --apply.

version: 1
table: orders
key: [ id ]
columns:
  id: { field: _id, type: INT64, as: int }
  placed: { field: placed, type: TIMESTAMP, as: date }
  note: { field: note, type: STRING(MAX), as: string, keepsNull: true }
  address_city: { field: address.city, type: STRING(MAX), as: string }
rest: rest
children:
  - table: orders_lines
    field: lines
    position: lines_index
    keepsEmpty: true
    columns:
      sku: { field: sku, type: STRING(MAX), as: string }
      count: { field: count, type: INT64, as: int }
    rest: rest
indexes:
  - name: orders_by_address_city
    columns: [ address_city ]
    unique: true
