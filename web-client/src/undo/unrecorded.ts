// Writes that no undo manager records.

let isPaused = false

export function unrecorded<T>(write: () => T): T {
  const wasPaused = isPaused
  isPaused = true
  try {
    return write()
  } finally {
    isPaused = wasPaused
  }
}

export const isRecording = (): boolean => !isPaused
