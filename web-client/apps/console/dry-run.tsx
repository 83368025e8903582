// Whom a dry run is made as, and what the rules made of it.

import type { ReactNode } from 'react'
import { Failure } from '../shared/parts.js'
import type { Condition, DryRun } from './api.js'
import { ChangesView } from './entry.js'

/** What the user's token would say. */
interface Played {
  readonly user: string
  readonly role: string
  readonly claims: string
}

export const AN_ADMIN: Played = { user: '', role: '', claims: '' }

interface Props {
  readonly played: Played
  readonly onChange: (played: Played) => void
}

export function PlayedFields({ played, onChange }: Props): ReactNode {
  const field = (name: keyof Played, label: string, placeholder: string): ReactNode => (
    <label className="field">
      {label}
      <input
        value={played[name]}
        placeholder={placeholder}
        disabled={name !== 'user' && played.user === ''}
        onChange={({ target }) => onChange({ ...played, [name]: target.value })}
      />
    </label>
  )
  return (
    <div className="fields played">
      {field('user', 'Dry run as', 'you, an admin')}
      {field('role', 'Role in the token', 'none')}
      {field('claims', 'Claims', '{}')}
    </div>
  )
}

export function DryRunView(outcome: DryRun): ReactNode {
  const { role, passed, rule, error } = outcome
  return (
    <>
      {error ? (
        <Failure error={{ message: `It would be refused: ${error.message}` }} />
      ) : (
        <ChangesView {...outcome} />
      )}
      {rule && (
        <>
          <p>
            <Named {...rule} /> gave <code>{rule.result}</code>:
          </p>
          <pre className="sunken">{rule.barql}</pre>
          <ChangesView changes={[rule.change]} changeCount={1} />
        </>
      )}
      {role && (
        <p className="quiet">
          The user has the role <code>{role}</code>.
        </p>
      )}
      {passed.map((condition) => (
        <p key={`${condition.number} ${condition.check}`} className="quiet">
          <Named {...condition} /> passed.
        </p>
      ))}
    </>
  )
}

function Named({ number, line, path, check }: Condition): ReactNode {
  return (
    <>
      The <code>{check}</code> of rule {number} (<code>{path}</code>
      {line && `, on line ${line}`})
    </>
  )
}
