/** A promise with its ends exposed, whose rejection nobody has to handle. */
export class Deferred<T> {
  resolve!: (value: T) => void
  reject!: (error: Error) => void
  readonly promise: Promise<T> = new Promise<T>((resolve, reject) => {
    this.resolve = resolve
    this.reject = (error): void => {
      this.promise.catch(() => undefined)
      reject(error)
    }
  })
}
