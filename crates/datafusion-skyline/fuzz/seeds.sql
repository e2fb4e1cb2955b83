SELECT * FROM hotels SKYLINE OF price MIN, rating MAX NULLS LAST, city DIFF
SELECT name, -price AS p FROM hotels WHERE price > 1 SKYLINE OF DISTINCT COMPLETE p MIN ORDER BY 1 STOP AFTER 3
SELECT city, avg(price) AS price FROM hotels GROUP BY city HAVING count(*) > 1 SKYLINE OF price MIN, max(rating) MAX
SELECT name FROM hotels WINDOW w AS (ORDER BY price) QUALIFY rank() OVER () > 1 SKYLINE OF rank() OVER w MIN
SELECT * FROM hotels ORDER BY price OFFSET 1 STOP AFTER 10% WITH TIES PER city, name
SELECT DISTINCT ON (city) name FROM hotels ORDER BY city, price STOP AFTER (SELECT 2) PERCENT
SELECT * FROM hotels ORDER BY price OFFSET 2 ROWS FETCH NEXT 5 PERCENT ROWS WITH TIES
WITH RECURSIVE n AS (SELECT 1 AS i UNION ALL SELECT i + 1 FROM n SKYLINE OF i MAX) SELECT * FROM n STOP AFTER 1
SELECT * FROM hotels h, LATERAL (SELECT price FROM hotels o WHERE o.city = h.city ORDER BY rating STOP AFTER 1) b
SELECT (SELECT name FROM hotels o WHERE o.city = h.city SKYLINE OF price MIN STOP AFTER 1) FROM hotels h
(SELECT price FROM hotels SKYLINE OF price MIN) UNION SELECT min FROM skyline SKYLINE OF complete MAX
SELECT stop after, skyline.min of FROM skyline skyline
PREPARE p(INT) AS SELECT * FROM hotels SKYLINE OF abs(price - $1) MIN STOP AFTER $1
EXPLAIN CREATE VIEW v AS SELECT unnest([1, 2]) AS u FROM hotels SKYLINE OF CASE WHEN price > 1 THEN 1 END MIN
COPY (SELECT * EXCEPT (name) FROM hotels SKYLINE OF price IN (SELECT 1) MAX) TO 'best.csv'
SELECT * FROM hotels SKYLINE OF price MIN |> WHERE price > 1 |> LIMIT 1
SELECT price, skyline_level() FROM hotels SKYLINE OF price MIN PRIOR TO rating NEAR 2, EACH make_array(price, rating) MAX LEVELS 2 ORDER BY skyline_dominators()
SELECT * FROM hotels SKYLINE OF price MIN WITHIN 1, rating MAX NULLS LAST STOP AFTER 2 DIVERSE BY (price, rating) NEAR (1, 2) WEIGHT 0.3
SELECT * FROM hotels REVERSE SKYLINE OF price NEAR 1, rating NEAR (SELECT 2) AGAINST hotels
SELECT relaxation(x.price < 3) FROM hotels x JOIN hotels y ON RELAX(x.price = y.rating) WHERE RELAX(x.rating BETWEEN 1 AND 2)
SELECT name FROM hotels SKYLINE OF price MIN ORDER BY rating STOP AFTER 2 PER city EMIT CHANGES ON price LATEST PER (name)
SELECT name FROM hotels SKYLINE OF price + rating * t * t MIN EMIT CHANGES FOR t FROM 0 TO 9
CREATE INDEX i ON hotels USING rank (2 * price - rating DESC) WITH (depth = 10)
