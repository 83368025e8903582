// A claim on one of the demo's cards lapses after thirty seconds.

in string Claimed group(Claimed), string Released group(Released)
out {string card; time at;} Counting, string Lapsed, string Free

(
  Claimed() { !>Counting({card: group[0], at: secondsAfter(30, now())}); }
  ( elapse[30 seconds]() { !>Lapsed(group[0]); } )?
)*
Released() { !>Free(group[0]); }
