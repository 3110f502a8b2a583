// An authenticated peer can still send anything. A shape checks a value, bounds it and gives it a type.
import { XttpsError } from 'xttps'

export type Shape<T> = (value: unknown, place?: string) => T
export type TypeOf<S> = S extends Shape<infer T> ? T : never

type Members = Record<string, Shape<unknown>>
type ObjectOf<M extends Members> = { [Name in keyof M]: TypeOf<M[Name]> }
type Tagged<Kinds extends Record<string, Members>> = {
  [Type in keyof Kinds]: { type: Type } & ObjectOf<Kinds[Type]>
}[keyof Kinds]

function shape<T>(wanted: string, holds: (value: unknown) => boolean): Shape<T> {
  return (value, place = 'The value') => {
    if (!holds(value)) throw new XttpsError('MALFORMED', `${place} must be ${wanted}.`)
    return value as T
  }
}

export function text(max: number): Shape<string> {
  return shape(`text of at most ${max} characters`, (value) => typeof value === 'string' && value.length <= max)
}

export function base64(max: number): Shape<string> {
  const holds = (value: unknown): boolean =>
    typeof value === 'string' && value.length <= max && /^[a-z\d+/=]*$/i.test(value)
  return shape(`base64 of at most ${max} characters`, holds)
}

export function oneOf<const T extends readonly (string | number | boolean)[]>(...choices: T): Shape<T[number]> {
  return shape(choices.join(' or '), (value) => choices.some((choice) => choice === value))
}

export const flag: Shape<boolean> = oneOf(true, false)

export const count: Shape<number> = shape('a whole number', (n) => Number.isSafeInteger(n) && Number(n) >= 0)

export function optional<T>(inner: Shape<T>): Shape<T | undefined> {
  return (value, place) => (value === undefined ? undefined : inner(value, place))
}

export function list<T>(item: Shape<T>, max: number): Shape<T[]> {
  const array = shape<unknown[]>(`a list of at most ${max}`, (value) => Array.isArray(value) && value.length <= max)
  return (value, place = 'The value') => array(value, place).map((entry, at) => item(entry, `${place}[${at}]`))
}

const anyObject = shape<Record<string, unknown>>('an object', (value) => typeof value === 'object' && value !== null)

/** Members that are not listed are dropped. */
export function object<M extends Members>(members: M): Shape<ObjectOf<M>> {
  return (value, place = 'The value') => {
    const given = anyObject(value, place)
    const checked = Object.entries(members).map(([name, member]) => [name, member(given[name], `${place}.${name}`)])
    return Object.fromEntries(checked)
  }
}

/** Objects of several kinds, told apart by their `type`. */
export function tagged<Kinds extends Record<string, Members>>(kinds: Kinds): Shape<Tagged<Kinds>> {
  const head = object({ type: oneOf(...Object.keys(kinds)) })
  return (value, place) => {
    const { type } = head(value, place)
    return { type, ...object(kinds[type] as Members)(value, place) } as Tagged<Kinds>
  }
}
