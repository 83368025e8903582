/** A promise with its ends exposed, whose rejection nobody has to handle. */
export class Deferred<T> {
  isResolved = false
  resolve!: (value: T | Promise<T>) => void
  reject!: (error: Error) => void
  readonly promise: Promise<T> = new Promise<T>((resolve, reject) => {
    this.resolve = (value): void => {
      this.isResolved = true
      resolve(value)
    }
    this.reject = (error): void => {
      this.promise.catch(() => undefined)
      reject(error)
    }
  })
}
