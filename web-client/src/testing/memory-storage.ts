/** One browser's storage. `tab()` gives a view of it whose locks can be dropped, as by closing a tab. */
export function memoryStorage() {
  const [entries, locks] = [new Map(), new Map()]
  const browser = {
    entries,
    isFailing: false,
    tab() {
      let isDead = false
      const storage = {
        read: async (prefix) => [...entries].filter(([key]) => key.startsWith(prefix)).sort(),
        async write(changes) {
          await new Promise(setImmediate)
          if (isDead) return new Promise(() => {})
          if (browser.isFailing) throw new Error('the disk is full')
          changes.forEach(([key, value]) => (value === null ? entries.delete(key) : entries.set(key, value)))
        },
        lock: async (name) =>
          isDead || locks.has(name) ? undefined : (locks.set(name, storage), () => locks.delete(name)),
        die() {
          isDead = true
          locks.forEach((holder, name) => holder === storage && locks.delete(name))
        },
      }
      return storage
    },
  }
  return browser
}
