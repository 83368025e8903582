// The sandbox's page, which only starts the worker. A script never runs here, where it could navigate or never yield.

/** The bundler puts the worker's code here. */
declare const WORKER: string

addEventListener('message', ({ source, data, ports }) => {
  if (source === parent) new Worker(URL.createObjectURL(new Blob([WORKER]))).postMessage(data, [...ports])
})

export {}
