/**
 * What storage is built on: strings by key, and locks, both shared by all tabs. Reads and writes should take
 * effect in the order of their calls.
 */
export interface Backend {
  /** Every entry whose key starts with `prefix`, in the order of their keys. */
  read(prefix: string): Promise<[key: string, value: string][]>
  /** Makes all the changes or none, durably. A null value removes its key. */
  write(changes: readonly (readonly [key: string, value: string | null])[]): Promise<void>
  /**
   * Takes a lock unless someone has it, and gives the function that frees it. It must also be freed
   * when its holder dies.
   */
  lock(name: string): Promise<(() => void) | undefined>
}
