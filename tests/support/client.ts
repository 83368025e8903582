// The client that the tests use: this checkout's, unless LAASIE_CLIENT names another module.

export const { barql, connect } = await import(process.env.LAASIE_CLIENT ?? 'laasie')
