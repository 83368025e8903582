// The small pieces that both apps are made of.

import type { Status } from 'laasie'
import { type ReactNode, useId } from 'react'

interface Children {
  readonly children?: ReactNode
}

export function Brand({ children }: Children): ReactNode {
  return (
    <span className="brand">
      Laasie <span>{children}</span>
    </span>
  )
}

export function Connection({ status, children }: Children & { status: Status }): ReactNode {
  const words = { connecting: 'Connecting…', connected: 'Connected', offline: 'Offline', closed: 'Closed' }
  return (
    <span className={`connection ${status}`} role="status">
      {words[status]}
      {children}
    </span>
  )
}

export function Panel({
  title,
  aside,
  children,
}: Children & { title: string; aside?: ReactNode }): ReactNode {
  const id = useId()
  return (
    <section className="panel" aria-labelledby={id}>
      <header>
        <h2 id={id}>{title}</h2>
        {aside}
      </header>
      {children}
    </section>
  )
}

export function Loading({ children = 'Loading…' }: Children): ReactNode {
  return <p className="placeholder loading">{children}</p>
}

export function Empty({ children }: Children): ReactNode {
  return <p className="placeholder">{children}</p>
}

export function Failure({
  error,
  children,
}: Children & { error: { message: string } | undefined }): ReactNode {
  return (
    error && (
      <p className="failure" role="alert">
        <span>{error.message}</span>
        {children}
      </p>
    )
  )
}
