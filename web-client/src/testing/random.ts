/** Runs a property on many seeds, and names the one that fails. `random(n)` is an integer below n. */
export function forSeeds(count, property) {
  const only = process.env.LAASIE_SEED
  const seeds = only ? [Number(only)] : Array(count * Number(process.env.LAASIE_SEED_FACTOR ?? 1)).keys()
  for (const seed of seeds) {
    let state = Math.imul(seed + 1, 0x9e3779b9)
    const random = (bound) => {
      state = (Math.imul(state, 1664525) + 1013904223) | 0
      return Math.floor(((state >>> 0) / 2 ** 32) * bound)
    }
    try {
      property(random)
    } catch (cause) {
      throw new Error(`failed on seed ${seed}; run it alone with LAASIE_SEED=${seed}`, { cause })
    }
  }
}
