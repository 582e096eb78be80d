"""Chooses a route through a table of measured links, and writes its scenario.

A route's throughput comes from the planner, which is too slow to run on every possible route. So
`job.choose_route` narrows the choice in steps:

1. `loading` reads the table and the settings into a `site.Site`.
2. `reach` checks that the ends are connected, fits the transmit power to the losses, and picks the
   nodes that lie between the ends (the *corridor*).
3. `forecast` works out what a survey of those nodes would find.
4. `search.explore` scores many routes with the quick formula of `estimate`, and makes a shortlist.
5. `planning` runs the planner on the most promising routes, and ranks them.
"""
