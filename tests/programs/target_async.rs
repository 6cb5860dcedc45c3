// An async fn, whose future is made and dropped, and a plain function with a closure.
#[inline(never)]
pub async fn step_down(term: i32) -> i32 {
    println!("{}", term);
    term
}

#[inline(never)]
pub fn plain(term: i32) -> i32 {
    (0..term).map(|step| step + term).sum()
}

fn main() {
    println!("ready");
    std::io::stdin().read_line(&mut String::new()).unwrap();
    let future: Box<dyn std::future::Future<Output = i32>> = Box::new(step_down(plain(2)));
    drop(future);
}
