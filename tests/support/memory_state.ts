/** Records with no store behind them. A transaction's writes appear when it ends. */
export function memoryState() {
  const tables = {};
  const all = (table) => tables[table] ??= new Map();
  const get = (table, key) => all(table).get(key);
  const transact = (change) =>
    Promise.try(() => {
      const writes = [];
      const result = change({ get, set: (...write) => writes.push(write), delete: (...write) => writes.push(write) });
      for (const [table, key, value] of writes) value ? all(table).set(key, value) : all(table).delete(key);
      return result;
    });
  return { all, get, transact };
}
