// The types by which `open<T>()` checks paths and values. Without a `T`, any path and value will do.

export type Key = string | number

/** Deeper than this, a path is not checked. */
type Checked = [1, 1, 1, 1, 1, 1, 1]

/** The paths into a `T`. */
export type Path<T, Depth extends unknown[] = Checked> = unknown extends T
  ? readonly Key[]
  : Depth extends [unknown, ...infer Rest]
    ? readonly [] | PathBelow<NonNullable<T>, Rest>
    : readonly Key[]

type PathBelow<T, Depth extends unknown[]> = T extends readonly (infer Element)[]
  ? readonly [number, ...Path<Element, Depth>]
  : T extends object
    ? {
        [K in keyof T]-?: readonly [K extends string ? (string extends K ? Key : K) : K, ...Path<T[K], Depth>]
      }[keyof T]
    : never

/** What a `T` holds at path `P`. */
export type At<T, P> = unknown extends T
  ? unknown
  : P extends readonly [infer K, ...infer Rest]
    ? At<Member<NonNullable<T>, K>, Rest>
    : P extends readonly []
      ? T
      : unknown

type Member<T, K> = T extends unknown ? (K extends keyof T ? T[K] : never) : never

/** A `T` that cannot be changed at any depth. */
export type Frozen<T> = unknown extends T ? T : { readonly [K in keyof T]: Frozen<T[K]> }

/** The state of a document. Any top-level key may be missing, since a new document is `{}`. */
export type State<T> = unknown extends T ? Readonly<Record<string, unknown>> : Frozen<Partial<T>>

/** `P`, if it leads to a `Wanted` or is not typed. */
export type PathTo<T, P, Wanted> = P &
  (unknown extends At<T, P> ? unknown : NonNullable<At<T, P>> extends Wanted ? unknown : never)

/** Members to set in a `T`. Null removes one. */
export type Patch<T> = unknown extends T ? object : { readonly [K in keyof T]?: Frozen<T[K]> | null }

/** The type of the items of the list at path `P`. */
export type ItemAt<T, P> =
  unknown extends At<T, P>
    ? unknown
    : NonNullable<At<T, P>> extends Record<string, { value: infer Item }>
      ? Item
      : never
