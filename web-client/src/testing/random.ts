/** The seeds to run: this many, unless the environment asks for more, or for one. */
export function seeds(count) {
  const only = process.env.LAASIE_SEED
  return only ? [Number(only)] : [...Array(count * Number(process.env.LAASIE_SEED_FACTOR ?? 1)).keys()]
}

/** Gives a function of `n` that draws an integer below n. */
export function seeded(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b9)
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0
    return Math.floor(((state >>> 0) / 2 ** 32) * bound)
  }
}

export const failedOn = (seed, cause) =>
  new Error(`failed on seed ${seed}; run it alone with LAASIE_SEED=${seed}`, { cause })

/** Runs a property on many seeds, and names the one that fails. `random(n)` is an integer below n. */
export function forSeeds(count, property) {
  for (const seed of seeds(count)) {
    try {
      property(seeded(seed))
    } catch (cause) {
      throw failedOn(seed, cause)
    }
  }
}
