//! Leads arrows along the grid, round the boxes, by A* search. Bends and crossings cost extra, and
//! two arrows share a line only where there is no other way.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::layout::TITLE_HEIGHT;

pub type Point = (i32, i32);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rect {
    pub x: i32,
    pub y: i32,
    pub width: i32,
    pub height: i32,
}

impl Rect {
    pub fn right(self) -> i32 {
        self.x + self.width
    }

    pub fn bottom(self) -> i32 {
        self.y + self.height
    }

    pub fn union(self, other: Self) -> Self {
        let (x, y) = (self.x.min(other.x), self.y.min(other.y));
        Self {
            x,
            y,
            width: self.right().max(other.right()) - x,
            height: self.bottom().max(other.bottom()) - y,
        }
    }

    /// Steps from the point to the rectangle; 0 on its edge.
    pub fn distance(self, (x, y): Point) -> i32 {
        (self.x - x).max(x - self.right()).max(0) + (self.y - y).max(y - self.bottom()).max(0)
    }

    fn points(self, border: i32) -> impl Iterator<Item = Point> {
        (self.y - border..=self.bottom() + border)
            .flat_map(move |y| (self.x - border..=self.right() + border).map(move |x| (x, y)))
    }

    fn is_corner(self, (x, y): Point) -> bool {
        (x == self.x || x == self.right()) && (y == self.y || y == self.bottom())
    }
}

/// An arrow that leaves a side of box `from` at height `y`.
pub struct Request {
    pub from: usize,
    pub y: i32,
    pub to: usize,
    pub back_link: bool,
    /// It takes a detour rather than end beside a field, which it would seem to point at.
    pub seeks_title: bool,
}

const DIRECTIONS: [Point; 4] = [(1, 0), (0, 1), (-1, 0), (0, -1)];
const EAST: usize = 0;
const WEST: usize = 2;

const BEND: i32 = 4;
const CROSSING: i32 = 10;
const SHARED_LINE: i32 = 200;
const GRAZING_A_BOX: i32 = 12;
/// Forward links like to leave and arrive eastwards, and back links westwards.
const AGAINST_THE_FLOW: i32 = 6;
/// A link that has to bend anyway ends at the title, out of the way of the back links.
const BELOW_THE_TITLE: i32 = 5;
const MISSING_THE_TITLE: i32 = 30;

#[derive(Clone, Copy, Default)]
struct Cell {
    blocked: bool,
    /// One step from a box: a bend here would leave no room for an arrowhead.
    near_box: bool,
    /// By a horizontal line, and by a vertical one.
    used: [bool; 2],
    /// The request that will probably leave its box through here.
    reserved: Option<usize>,
}

struct Grid {
    width: i32,
    height: i32,
    cells: Vec<Cell>,
}

/// The corners of each request's arrow. The boxes and labels lie at least `margin` from the origin.
pub fn route_all(boxes: &[Rect], labels: &[Rect], margin: i32, requests: &[Request]) -> Vec<Vec<Point>> {
    let mut grid = Grid::new(boxes, labels, margin);
    for (index, request) in requests.iter().enumerate() {
        let from = boxes[request.from];
        // Two steps, since an arrow cannot bend at the first.
        for step in 1..=2 {
            let x = if request.back_link { from.x - step } else { from.right() + step };
            grid.cell_mut((x, request.y)).reserved = Some(index);
        }
    }
    // Short arrows go first, so that neighbours are joined by straight lines.
    let mut order: Vec<usize> = (0..requests.len()).collect();
    order.sort_by_key(|&index| {
        let (from, to) = (boxes[requests[index].from], boxes[requests[index].to]);
        (
            from.y != to.y || from.x == to.x || (requests[index].back_link && from.x < to.x),
            (from.x - to.x).abs() + (from.y - to.y).abs(),
            requests[index].back_link,
        )
    });
    let mut paths = vec![Vec::new(); requests.len()];
    for index in order {
        let path = grid.search(index, &requests[index], boxes);
        paths[index] = grid.occupy(&path);
    }
    paths
}

impl Grid {
    fn new(boxes: &[Rect], labels: &[Rect], margin: i32) -> Self {
        let all = boxes.iter().copied().fold(Rect::default(), Rect::union);
        let (width, height) = (all.right() + margin + 1, all.bottom() + margin + 1);
        let mut grid = Self { width, height, cells: vec![Cell::default(); (width * height) as usize] };
        for rect in boxes.iter().chain(labels) {
            rect.points(0).for_each(|point| grid.cell_mut(point).blocked = true);
        }
        for rect in boxes {
            rect.points(1).for_each(|point| grid.cell_mut(point).near_box = true);
        }
        grid
    }

    fn index(&self, (x, y): Point) -> usize {
        (y * self.width + x) as usize
    }

    fn cell_mut(&mut self, point: Point) -> &mut Cell {
        let index = self.index(point);
        &mut self.cells[index]
    }

    /// Every point of the cheapest path. The gaps between the boxes ensure that there is one.
    fn search(&self, id: usize, request: &Request, boxes: &[Rect]) -> Vec<Point> {
        let (from, to) = (boxes[request.from], boxes[request.to]);
        let flow = if request.back_link { WEST } else { EAST };
        let against = |direction: usize| if direction == flow { 0 } else { AGAINST_THE_FLOW };
        let state = |point: Point, direction: usize| self.index(point) * DIRECTIONS.len() + direction;

        // For each state that has been reached, the state before it; a start is its own.
        let mut before: Vec<Option<u32>> = vec![None; self.cells.len() * DIRECTIONS.len()];
        let mut queue = BinaryHeap::new();
        for (start, direction) in [((from.right(), request.y), EAST), ((from.x, request.y), WEST)] {
            queue.push((Reverse(0), against(direction), start, direction, state(start, direction)));
        }
        while let Some((_, cost, point, direction, previous)) = queue.pop() {
            let current = state(point, direction);
            if before[current].is_some() {
                continue;
            }
            before[current] = Some(previous as u32);
            let here = self.cells[self.index(point)];
            if here.blocked && previous != current {
                return self.retrace(&before, current);
            }
            let turns: &[usize] = if here.near_box { &[0] } else { &[0, 1, 3] };
            for turn in turns {
                let heading = (direction + turn) % DIRECTIONS.len();
                let next = (point.0 + DIRECTIONS[heading].0, point.1 + DIRECTIONS[heading].1);
                if !(0..self.width).contains(&next.0) || !(0..self.height).contains(&next.1) {
                    continue;
                }
                let there = self.cells[self.index(next)];
                let arrives = to.distance(next) == 0 && !to.is_corner(next);
                if (there.blocked && !arrives) || before[state(next, heading)].is_some() {
                    continue;
                }
                let charges = [
                    (*turn != 0, BEND),
                    (*turn != 0 && here.used != [false; 2], SHARED_LINE),
                    (there.used[heading % 2] || there.reserved.is_some_and(|owner| owner != id), SHARED_LINE),
                    (there.used[1 - heading % 2], CROSSING),
                    (here.near_box && there.near_box && !here.blocked && !arrives, GRAZING_A_BOX),
                    (arrives, against(heading)),
                    (arrives && heading == EAST && next.1 >= to.y + TITLE_HEIGHT, BELOW_THE_TITLE),
                    (arrives && request.seeks_title && next.1 >= to.y + TITLE_HEIGHT, MISSING_THE_TITLE),
                ];
                let cost =
                    cost + 1 + charges.iter().filter(|(due, _)| *due).map(|(_, charge)| charge).sum::<i32>();
                queue.push((Reverse(cost + to.distance(next)), cost, next, heading, current));
            }
        }
        Vec::new()
    }

    fn retrace(&self, before: &[Option<u32>], end: usize) -> Vec<Point> {
        let earlier = |&state: &usize| before[state].map(|s| s as usize).filter(|&s| s != state);
        let cells = std::iter::successors(Some(end), earlier).map(|state| (state / DIRECTIONS.len()) as i32);
        let mut path: Vec<Point> = cells.map(|cell| (cell % self.width, cell / self.width)).collect();
        path.reverse();
        path
    }

    /// Marks the path as used, and returns its ends and bends.
    fn occupy(&mut self, path: &[Point]) -> Vec<Point> {
        for pair in path.windows(2) {
            let axis = usize::from(pair[0].0 == pair[1].0);
            pair.iter().for_each(|&point| self.cell_mut(point).used[axis] = true);
        }
        let bends =
            path.windows(3).filter(|run| run[0].0 != run[2].0 && run[0].1 != run[2].1).map(|run| &run[1]);
        path.first().into_iter().chain(bends).chain(path.last()).copied().collect()
    }
}
